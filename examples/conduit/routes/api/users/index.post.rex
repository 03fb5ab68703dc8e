user = lib.user.changed({}, {...lib.input("user", ["username", "email", "password"]), bio: none, image: none})
res.status = 201
lib.user.account(sql`insert into users ${sql.rows([user])} returning *`.0)
