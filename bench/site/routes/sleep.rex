time.sleep(100)
{ok: true}
