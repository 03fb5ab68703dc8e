sql`delete from follows where fan = ${viewer.id} and author = ${user.id}`
{profile: {...profile, following: false}}
