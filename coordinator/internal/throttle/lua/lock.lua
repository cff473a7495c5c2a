-- Reads, takes, renews or gives up a lock.
--
-- KEYS[1]           hash: the owners, by lock
-- KEYS[2]           sorted by score: the locks, by expiry
-- ARGV[2]           the lock
-- ARGV[3], ARGV[4]  who wants it and for how many microseconds; both absent to only read
-- Result            the owner afterwards, or ''

local owners, expiries = KEYS[1], KEYS[2]
local lock, candidate, ttl = ARGV[2], ARGV[3], tonumber(ARGV[4] or 0)

local function forget(name)
  call('HDEL', owners, name)
  call('ZREM', expiries, name)
end

-- Either key may have been deleted or replaced. Locks may be lost, but none may last for ever.
local names, live = redis.pcall('HKEYS', owners), redis.pcall('ZRANGE', expiries, now + 1, '+inf', 'BYSCORE')
if names.err or live.err then
  call('UNLINK', owners, expiries)
  names, live = call('HKEYS', owners), {}
end
local isLive = {}
for _, name in ipairs(live) do
  isLive[name] = true
end
for _, name in ipairs(names) do
  if not isLive[name] then forget(name) end
end

local owner = call('HGET', owners, lock)
if not candidate or owner and owner ~= candidate then return owner or '' end
if ttl <= 0 then
  forget(lock)
  return ''
end
ignoreMaxmemory(owners)
call('HSET', owners, lock, candidate)
call('ZADD', expiries, now + ttl, lock)
return candidate
