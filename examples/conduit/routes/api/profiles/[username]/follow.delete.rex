db.delete(`follows:${viewer.id}:${user.id}`)
{profile: {...profile, following: false}}
