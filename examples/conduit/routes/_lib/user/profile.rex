// A user as others see them. `followed` is there if the viewer follows them.
extern row: {*: unknown}

{username: row.username, bio: row.bio or null, image: row.image or null, following: row.followed and true or false}
