// Finds the user that the URL names. Leaves `user`, `profile` and `follow-key`.

unless viewer or method == "GET" do res.abort(401, unauthorized) end

id = db.get(`username:${params.username.lower()}`)
user = id and json.parse(db.get(`user:${id}`))
unless user do res.abort(404, {errors: {profile: ["not found"]}}) end

follow-key = viewer and `follows:${viewer.id}:${user.id}`
profile = {
  username: user.username
  bio: user.bio
  image: user.image
  following: db.get(follow-key) and true or false
}
