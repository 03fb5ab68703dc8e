db.delete(follow-key)
{profile: {...profile, following: false}}
