session = json.parse(db.get(`session:${cookies.session}`))
user = json.parse(db.get(`user:${session.user}`))
unless user do res.abort(401, "Sign in first") end
