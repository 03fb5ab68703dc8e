{count: number.parse(db.get("count")) or 0}
