org = number.parse(params.id)
sql`select title, name, cents from tickets join users on users.id = author where org = ${org} order by tickets.id desc limit 20`
