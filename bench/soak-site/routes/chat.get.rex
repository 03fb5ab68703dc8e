res.websocket("chat")
