{users: [json.parse(db.get(`user:${n}`)) for n in 1..20]}
