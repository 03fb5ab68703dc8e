db.set(follow-key, user.id)
{profile: {...profile, following: true}}
