db.set("visit", "a small value")
{ok: true}
