db.set(`follows:${viewer.id}:${user.id}`, user.id)
{profile: {...profile, following: true}}
