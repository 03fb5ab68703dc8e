dice = bytes.from-hex(crypto.random(3))
org = (dice.0 * 65536 + dice.1 * 256 + dice.2) % 5000
sql`select title, name, cents from tickets join users on users.id = author where org = ${org} order by tickets.id desc limit 20`
