events.publish("room", event.data)
