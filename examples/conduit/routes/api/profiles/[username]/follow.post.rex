sql`insert into follows values (${viewer.id}, ${user.id}) on conflict do nothing`
{profile: {...profile, following: true}}
