-- Drops expired keys from the indexes. Takes the most to drop from each. Gives 0 if there may be
-- more, the milliseconds until the next key expires, or false if none will.

local most, wait = tonumber((take(1))), false
for _, space in pairs(spaces) do
  local due = call('ZRANGEBYSCORE', space.expiry, '-inf', '(' .. now(), 'LIMIT', 0, most)
  if due[1] then
    local names = {}
    for index, key in ipairs(due) do names[index] = name_of(space, key) end
    if call('EXISTS', unpack(names)) == 0 then
      call('ZREM', space.index, unpack(due))
      call('ZREM', space.expiry, unpack(due))
    else
      -- Some have lost their ttl since, or have got another.
      for _, key in ipairs(due) do track(space, key) end
    end
  end
  local at = call('ZRANGE', space.expiry, 0, 0, 'WITHSCORES')[2]
  if at then wait = math.min(wait or math.huge, #due == most and 0 or math.max(at - now(), 1)) end
end
return wait
