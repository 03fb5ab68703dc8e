-- Takes a space and two bounds for each range. Gives the number of index entries in each.

local counts = {}
while position < #ARGV do
  local space, from, to = take(3)
  if not is_complete(spaces[space]) then return redis.error_reply('NOINDEX in ' .. space) end
  table.insert(counts, call('ZLEXCOUNT', spaces[space].index, from, to))
end
return counts
