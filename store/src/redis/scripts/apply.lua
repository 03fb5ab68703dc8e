-- Applies a group of batches, at most once. Takes the writer's key, the group's number and expiry
-- time, and the channel for events. Then it takes plain sets as `apply_sets` does, and after them
-- any number of times a batch as `read_batch` does, and plain sets again.
-- Gives each batch's result as its length, a colon, and a letter with data; `group.rs` reads them.
--
-- Redis can't roll a script back. So each batch is checked before its first write, and of its
-- writes only the first can be refused, and the additions, which it then takes back itself.

local writer_key, number, expires, channel = take(4)

-- A write that changes nothing shows whether this server takes writes. Redis tests for a full
-- memory only until a script's first write, so this must come first.
local refusal = error_of(try('SET', format_key, version, 'NX'))
local is_full = refusal and refusal:find('OOM', 1, true)
for _, code in ipairs(refusal and {'READONLY', 'NOREPLICAS'} or {}) do
  local at = refusal:find(code, 1, true)
  if at then return redis.error_reply(refusal:sub(at)) end
end

-- A copy that comes after the expiry time is refused, and the writer's key outlasts that time.
-- So no copy can find its group forgotten.
local function remember(results)
  -- A delete gets past a full memory, and lets the next write past too.
  if is_full then call('DEL', writer_key) end
  if is_full or not refusal then
    call('SET', writer_key, number .. ' ' .. results, 'PX', math.max(expires - now(), 0) + 1000)
  end
  return results
end

-- A writer sends one group at a time, so its last one is all there is to remember.
local last = call('GET', writer_key)
if last then
  local space_at = last:find(' ', 1, true)
  local last_number = tonumber(last:sub(1, space_at - 1))
  -- Writing it again gives the WAIT that follows something to wait for.
  if last_number == tonumber(number) then return remember(last:sub(space_at + 1)) end
  if last_number > tonumber(number) then return redis.error_reply('EXPIRED the write was given up') end
end
if now() > tonumber(expires) then return redis.error_reply('EXPIRED the write came too late') end

-- In a database that holds nothing else, an empty index is complete.
if not format and not refusal and try('DBSIZE') == 1 then
  for _, space in pairs(spaces) do call('ZADD', space.index, 0, MARK) end
end

-- The claims of transactions whose turn it is, the youngest first. See `claim.rs`.
local claims = {}
for _, key in ipairs(call('ZREVRANGEBYLEX', spaces.system.index, '(turn;', '[turn:')) do
  local keys = call('GET', name_of(spaces.system, key))
  if keys then
    local claim = {key = key, ticket = tonumber(key:sub(6, 21)), keys = {}, ranges = {}}
    local at = 1
    while at < #keys do
      local after = at + 4 + keys:sub(at + 1, at + 3)
      local kind, text = keys:sub(at, at), keys:sub(at + 4, after - 1)
      if kind == 'k' then
        claim.keys[text] = true
      elseif kind == 't' then
        claim.ranges[#claim.ranges].to = text
      else
        table.insert(claim.ranges, {from = text, to = text .. '\255'})
      end
      at = after
    end
    table.insert(claims, claim)
  elseif not refusal then
    track(spaces.system, key)
  end
end

-- Lua's own order of strings depends on the server's locale.
local function is_before(first, second)
  for at = 1, math.min(#first, #second) do
    local one, other = first:byte(at), second:byte(at)
    if one ~= other then return one < other end
  end
  return #first < #second
end

local function covers(claim, change)
  if not change or change.space ~= spaces.user then return false end
  for _, range in ipairs(claim.ranges) do
    if not is_before(change.key, range.from) and is_before(change.key, range.to) then return true end
  end
  return claim.keys[change.key]
end

local function blocking_claim(batch)
  for _, claim in ipairs(claims) do
    if claim.ticket < tonumber(batch.ticket) then
      if covers(claim, batch.write) or covers(claim, batch.receipt) then return claim end
      for _, changes in ipairs({batch.additions, batch.changes}) do
        for _, change in ipairs(changes) do
          if covers(claim, change) then return claim end
        end
      end
    end
  end
end

-- Keys given a ttl, for each space. The group ends by dropping more expired ones than that.
local timed = {}

-- An expiry is 'never', 'keep', '+' and milliseconds, or '@' and a time. An entry that stays in
-- the set of expiries when a key loses its ttl does no harm, since `track` looks at the key.
local function written(space, key, name, expiry)
  index_changes[space][key] = true
  timed[space] = timed[space] or 0
  if expiry == 'never' or expiry == 'keep' then return end
  local amount = expiry:sub(2)
  local is_relative = expiry:sub(1, 1) == '+'
  call(is_relative and 'PEXPIRE' or 'PEXPIREAT', name, amount)
  call('ZADD', space.expiry, is_relative and now() + amount or amount, key)
  timed[space] = timed[space] + 1
end

local function put(change, value)
  local name = name_of(change.space, change.key)
  if change.expiry == 'keep' then call('SET', name, value, 'KEEPTTL') else call('SET', name, value) end
  written(change.space, change.key, name, change.expiry)
end

local function remove(change)
  call('DEL', name_of(change.space, change.key))
  index_changes[change.space][change.key] = false
end

-- Gives why the sum is refused, or nil. The change then has the value that it replaced as `old`.
local function add(change)
  local name = name_of(change.space, change.key)
  change.old = try('GET', name)
  if error_of(change.old) then return 'W' end
  local refused = error_of(try('INCRBY', name, change.value))
  return refused and (refused:find('overflow', 1, true) and 'O' or 'I')
end

local function added(change)
  local name = name_of(change.space, change.key)
  written(change.space, change.key, name, change.old and 'keep' or change.expiry)
end

-- Takes back the first `count` additions of a batch that is refused, and gives `why`.
local function undo(additions, count, why)
  for index = 1, count do
    local change = additions[index]
    local name = name_of(change.space, change.key)
    if change.old then call('SET', name, change.old, 'KEEPTTL') else call('DEL', name) end
  end
  return why
end

-- Gives the write's result, or nil and why it is refused. See `write.rs`.
local function write(change)
  local kind = change.kind
  if kind == 'set' then put(change, change.value) return 'D' end
  if kind == 'delete' then remove(change) return 'D' end

  local name = name_of(change.space, change.key)
  if kind == 'incr' then
    local why = add(change)
    if why then return nil, why end
    -- A Lua number may be rounded, so the sum is read as text.
    local sum = call('GET', name)
    added(change)
    return 'S' .. sum
  end
  local present = try('GET', name)
  if error_of(present) then return nil, 'W' end
  if kind == 'take' then
    if not present then return 'A' end
    if #present > tonumber(change.value) then return nil, 'R' .. #present end
    remove(change)
    return 'T' .. present
  end
  if present ~= (kind == 'swap' and change.old) then return 'N' end
  put(change, change.value)
  return 'Y'
end

local function read_change()
  local kind, space, key, value, expiry = take(5)
  local old = kind == 'swap' and take(1)
  return {kind = kind, space = spaces[space], key = key, value = value, expiry = expiry, old = old}
end

-- Takes the checks; the ticket; 1 if the batch may need memory; and the numbers of writes with a
-- result, receipts, additions, other changes and messages. Each of those follows.
local function read_batch()
  local failed = failed_check(update_indexes)
  local ticket, grows, writes, receipts, additions, changes, messages = take(7)
  local batch = {failed = failed, ticket = ticket, grows = grows == '1', additions = {}, changes = {}, messages = {}}
  batch.write = writes == '1' and read_change()
  batch.receipt = receipts == '1' and read_change()
  for index = 1, tonumber(additions) do batch.additions[index] = read_change() end
  for index = 1, tonumber(changes) do batch.changes[index] = read_change() end
  for index = 1, tonumber(messages) do batch.messages[index] = read_message() end
  return batch
end

local function apply(batch)
  local claim = blocking_claim(batch)
  if claim then return 'B' .. claim.key end
  if batch.failed then return 'U' .. batch.failed end
  local additions = batch.additions
  local kept = batch.messages[1] and number_events(batch.messages)
  local may_write = batch.write or batch.receipt or additions[1] or batch.changes[1] or (kept and kept[1])
  if refusal and may_write and (batch.grows or not is_full) then return 'E' .. refusal end
  -- A batch that frees space may also set some small keys, which a delete first lets it do.
  if is_full and may_write then call('DEL', writer_key) end

  for index, change in ipairs(additions) do
    local why = add(change)
    if why then return undo(additions, index - 1, why .. index - 1) end
  end
  local result, why = 'D', nil
  if batch.write then result, why = write(batch.write) end
  if not result then return undo(additions, #additions, why) end
  -- Subscribers get nothing until the script ends. If an ACL forbids the channel, it is best to
  -- find out before writing. The message that only wakes is not worth failing for.
  for _, message in ipairs(batch.messages) do
    local denied = error_of(try('PUBLISH', channel, message.text))
    if denied and not batch.write and message.text ~= 'wake' then return undo(additions, #additions, 'E' .. denied) end
  end
  for _, change in ipairs(additions) do added(change) end
  if batch.receipt then put(batch.receipt, batch.receipt.value .. result) end
  for _, change in ipairs(batch.changes) do write(change) end
  for index = 1, kept and #kept or 0 do put(kept[index], kept[index].value) end
  return result
end

local results = {}
local function report(result)
  results[#results + 1] = #result .. ':' .. result
end

-- Takes a number of batches that only set a user's key for good, and each one's ticket, key and value.
local function apply_sets()
  local count, space = tonumber((take(1))), spaces.user
  if refusal or claims[1] then
    for _ = 1, count do
      local ticket, key, value = take(3)
      local change = {kind = 'set', space = space, key = key, value = value, expiry = 'never'}
      report(apply({ticket = ticket, grows = true, write = change, additions = {}, changes = {}, messages = {}}))
    end
  elseif count > 0 then
    local changes = index_changes[space]
    for _ = 1, count do
      local _, key, value = take(3)
      call('SET', name_of(space, key), value)
      changes[key] = true
    end
    timed[space] = timed[space] or 0
    results[#results + 1] = ('1:D'):rep(count)
  end
end

apply_sets()
while position < #ARGV do
  report(apply(read_batch()))
  apply_sets()
end
update_indexes()
local reply = remember(table.concat(results))

for space, added in pairs(timed) do
  for _, key in ipairs(call('ZRANGEBYSCORE', space.expiry, '-inf', now(), 'LIMIT', 0, 16 + 2 * added)) do
    track(space, key)
  end
end
return reply
