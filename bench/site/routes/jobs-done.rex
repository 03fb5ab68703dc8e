number.parse(db.get("jobs-done") or "0")
