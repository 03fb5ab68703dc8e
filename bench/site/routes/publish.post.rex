events.publish("news", body)
{ok: true}
