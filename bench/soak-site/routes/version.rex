{version: 0}
