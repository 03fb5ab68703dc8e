//! The Lua scripts that change a value and the index in one step.
//!
//! Each gets the index, expiry and format names as `KEYS`, then the prefix and the format version
//! as its first two arguments.

use super::names::Names;
use crate::FORMAT_VERSION;
use redis::{Script, ScriptInvocation};
use std::sync::LazyLock;

const PRELUDE: &str = r"
local index, expiry, prefix = KEYS[1], KEYS[2], ARGV[1]
local format = redis.call('GET', KEYS[3])
if format and format ~= ARGV[2] then return redis.error_reply('FORMAT ' .. format) end

local function name_of(key)
  local name = prefix .. key
  return name:sub(-8) == '.__rex__' and name .. '\255' or name
end

local function now()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- Makes the bookkeeping agree with the key as it is now. Gives 1 if the index gained it.
local function track(key)
  local ttl = redis.call('PTTL', name_of(key))
  if ttl < 0 then redis.call('ZREM', expiry, key) else redis.call('ZADD', expiry, now() + ttl, key) end
  if ttl ~= -2 then return redis.call('ZADD', index, 0, key) end
  redis.call('ZREM', index, key)
  return 0
end

-- Ends a write. It drops more expired keys from the index than a write can add.
local function written(key)
  local gained = track(key)
  for _, due in ipairs(redis.call('ZRANGEBYSCORE', expiry, '-inf', now(), 'LIMIT', 0, 16)) do
    track(due)
  end
  -- A Redis that is out of memory must still take a delete.
  format = format or redis.pcall('SET', KEYS[3], ARGV[2])
  return gained
end
";

pub(super) struct Lua(LazyLock<Script>);

impl Lua {
    pub(super) fn on(&self, names: &Names) -> ScriptInvocation<'_> {
        let mut call = self.0.key(&names.index);
        call.key(&names.expiry).key(&names.format).arg(&names.prefix).arg(FORMAT_VERSION);
        call
    }
}

macro_rules! lua {
    ($body:literal) => {
        Lua(LazyLock::new(|| Script::new(&[PRELUDE, $body].concat())))
    };
}

/// Takes a key, a value and maybe a ttl.
pub(super) static SET: Lua = lua!(
    "local key, value, ttl = unpack(ARGV, 3)
    redis.call('SET', name_of(key), value)
    if ttl then redis.call('PEXPIRE', name_of(key), ttl) end
    written(key)"
);

/// Takes a key.
pub(super) static DELETE: Lua = lua!(
    "redis.call('DEL', name_of(ARGV[3]))
    written(ARGV[3])"
);

/// Takes a key, an amount and maybe a ttl. Gives the sum as text, since Lua would round a number.
pub(super) static INCR: Lua = lua!(
    "local key, by, ttl = unpack(ARGV, 3)
    local name = name_of(key)
    local is_new = not redis.call('GET', name)
    local result = redis.pcall('INCRBY', name, by)
    if type(result) == 'table' then return result end
    local sum = redis.call('GET', name)
    if is_new and ttl then redis.call('PEXPIRE', name, ttl) end
    written(key)
    return sum"
);

/// Takes a key, the new value and maybe the old one. Gives 1 if it swapped, else 0.
pub(super) static CAS: Lua = lua!(
    "local key, new, old = unpack(ARGV, 3)
    if redis.call('GET', name_of(key)) ~= (old or false) then return 0 end
    redis.call('SET', name_of(key), new, 'KEEPTTL')
    written(key)
    return 1"
);

/// Takes a range of keys, the most rows and bytes to give, and 1 if expiry times are wanted.
/// Gives the last key that it saw if there may be more, and a key, value and expiry for each row.
pub(super) static RANGE: Lua = lua!(
    "local from, to, most_rows, most_bytes, with_expiry = unpack(ARGV, 3)
    local function expiry_of(name)
      local ttl = redis.call('PTTL', name)
      if ttl < 0 then return false end
      -- This is exact, but Redis 6 lacks it.
      local at = redis.pcall('PEXPIRETIME', name)
      return type(at) == 'number' and at or now() + ttl
    end
    local keys = redis.call('ZRANGEBYLEX', index, from, to, 'LIMIT', 0, most_rows)
    local rows, count, room = {}, 0, tonumber(most_bytes)
    for _, key in ipairs(keys) do
      local name = name_of(key)
      local value = redis.pcall('GET', name)
      if type(value) == 'string' then
        rows[count + 1], rows[count + 2] = key, value
        rows[count + 3] = with_expiry == '1' and expiry_of(name)
        count, room = count + 3, room - #key - #value
        if room <= 0 then return {key, rows} end
      elseif not value then
        -- A read-only replica refuses these, and can still answer.
        redis.pcall('ZREM', index, key)
        redis.pcall('ZREM', expiry, key)
      end
    end
    return {#keys == tonumber(most_rows) and keys[#keys], rows}"
);

/// Takes a key, a value and an expiry time (0 for none) for each record.
pub(super) static LOAD: Lua = lua!(
    "for at = 3, #ARGV, 3 do
      local key, value, expires = unpack(ARGV, at, at + 2)
      redis.call('SET', name_of(key), value)
      if expires ~= '0' then redis.call('PEXPIREAT', name_of(key), expires) end
      written(key)
    end"
);

/// Takes keys. Gives how many of them the index lacked.
pub(super) static INDEX: Lua = lua!(
    "local gained = 0
    for at = 3, #ARGV do gained = gained + written(ARGV[at]) end
    return gained"
);
