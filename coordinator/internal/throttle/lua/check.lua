-- Tries each command that the other scripts use.
--
-- KEYS[1]  a key for nothing else
-- Result   for each command that failed: its name and its error

local key, failures = KEYS[1], {}

local function fail(command, reason)
  table.insert(failures, command)
  table.insert(failures, reason)
end

local function call(command, ...)
  local reply = redis.pcall(command, ...)
  if type(reply) == 'table' and reply.err then fail(command, reply.err) end
  return reply
end

local replication = call('INFO', 'replication')
if type(replication) == 'string' and not string.find(replication, 'master_replid:', 1, true) then
  fail('INFO', 'its answer has no master_replid')
end
call('TIME')
call('UNLINK', key) -- the first write, as it is allowed at maxmemory
call('HSET', key, 'field', '')
call('HGET', key, 'field')
call('HMGET', key, 'field')
call('HGETALL', key)
call('HKEYS', key)
call('HDEL', key, 'field')
call('ZADD', key, 0, 'member')
call('ZRANGE', key, 0, 0)
call('ZREM', key, 'member')
call('EXISTS', key)
call('UNLINK', key)
return failures
