// The script ends here. The server holds the stream open, with no worker.

res.subscribe("count")
