// The rows, under the keys that the soak site gives them.
sql`select key, value from (
  select 'account:' || id as key, balance::text as value from accounts union all select 'route:' || id, route from moves
) both_tables where key > ${query.after or ""} order by key limit 1000`
