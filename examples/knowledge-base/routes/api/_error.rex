{error: error.code.replace-all("_", " ")}
