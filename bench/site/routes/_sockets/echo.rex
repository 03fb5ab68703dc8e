ws.send(event.data)
