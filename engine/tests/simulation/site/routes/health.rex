"well"
