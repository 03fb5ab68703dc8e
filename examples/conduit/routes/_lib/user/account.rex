// A user as they see themselves, with the token that they sent or a new one.
extern user: {id: integer, *: unknown}
extern token: string | none

expiry = math.floor(time.now() / 1000) + config.token_days * 86400
token = token or jwt.sign({sub: `${user.id}`, exp: expiry}, lib.signing-key())
{user: {username: user.username, email: user.email, bio: user.bio or null, image: user.image or null, token: token}}
