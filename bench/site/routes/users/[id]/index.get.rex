json.parse(db.get(`user:${params.id}`)) or res.abort(404, "No such user")
