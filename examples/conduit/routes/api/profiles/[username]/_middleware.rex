// Leaves the `user` that the URL names, and their `profile`.

user = sql`select *, (select 1 from follows where author = id and fan = ${viewer.id}) as followed
  from users where username_key = ${params.username.lower()}`.0
unless user do lib.refuse(404, "profile", "not found") end
profile = lib.user.profile(user)
