users = db.get-many([`user:${n}` for n in 1..20])
{users: [json.parse(user) for user in users]}
