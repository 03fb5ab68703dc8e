events.publish("news", body)
