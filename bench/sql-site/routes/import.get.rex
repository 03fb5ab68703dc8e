{done: db.get("imported")}
