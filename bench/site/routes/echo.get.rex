res.websocket("echo")
