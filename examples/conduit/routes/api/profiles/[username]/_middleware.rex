// Leaves the `user` that the URL names, and their `profile`.

user = lib.user.find("username", params.username)
unless user do lib.refuse(404, "profile", "not found") end
profile = lib.user.profiles([user.id], viewer).(user.id)
