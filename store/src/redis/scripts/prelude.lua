-- What the scripts share. Their first arguments are the prefix, the format version, and 1 if an
-- index without its mark may be taken as complete.

local call, try = redis.call, redis.pcall
local prefix, version, trusts_index = ARGV[1], ARGV[2], ARGV[3] == '1'

local format_key = prefix .. 'format.__rex__'
local format = call('GET', format_key)
if format and format ~= version then return redis.error_reply('FORMAT ' .. format) end

-- Each space has its keys in one sorted set, and those with a ttl in another, by time.
local spaces = {
  user = {index = prefix .. 'index.__rex__', expiry = prefix .. 'expiry.__rex__'},
  system = {index = prefix .. 'system-index.__rex__', expiry = prefix .. 'system-expiry.__rex__'},
}

local function name_of(space, key)
  if space == spaces.system then return prefix .. 'system:' .. key .. '.__rex__' end
  local name = prefix .. key
  return name:sub(-8) == '.__rex__' and name .. '\255' or name
end

-- An index that is complete has this member, which sorts after every key. One that was evicted and
-- begun again by a later write lacks it.
local MARK = '\255'

local function is_complete(space)
  return trusts_index or call('ZSCORE', space.index, MARK)
end

-- Gives the next `count` arguments.
local position = 3
local function take(count)
  position = position + count
  return unpack(ARGV, position - count + 1, position)
end

local time_ms
local function now()
  if not time_ms then
    local time = call('TIME')
    time_ms = time[1] * 1000 + math.floor(time[2] / 1000)
  end
  return time_ms
end

-- The words of an error that `try` gave, or nil for any other reply.
local function error_of(reply)
  return type(reply) == 'table' and reply.err or nil
end

-- The length of a string, or nil if there is none at this name.
local function length_at(name)
  local length = try('STRLEN', name)
  if type(length) == 'number' and (length > 0 or call('EXISTS', name) == 1) then return length end
end

-- Makes the bookkeeping agree with a key as it is now. Gives 1 if the index gained it.
local function track(space, key)
  local ttl = call('PTTL', name_of(space, key))
  if ttl < 0 then
    call('ZREM', space.expiry, key)
  else
    call('ZADD', space.expiry, now() + ttl, key)
  end
  if ttl ~= -2 then return call('ZADD', space.index, 0, key) end
  call('ZREM', space.index, key)
  return 0
end

