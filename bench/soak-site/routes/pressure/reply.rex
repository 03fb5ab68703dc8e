text = lib.megabyte()
text + text + text + text
