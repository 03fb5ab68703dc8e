body.size
