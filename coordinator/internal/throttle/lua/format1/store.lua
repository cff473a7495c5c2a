-- The Redis keys. A script reads each record once, changes it in memory, and writes all
-- changes back with one command for each key. The field names of records are stored.
--
-- KEYS[1]  state      hash: the head, and by prefix sessions, batches and pools
-- KEYS[2]  tickets    hash: the tickets, by name
-- KEYS[3]  index      sorted by text, by prefix: ready lanes, batches
-- KEYS[4]  queue      sorted by text: the queued tickets by key queue and order, and the keyed also by age
-- KEYS[5]  scheduled  sorted by score: tickets, by when they are due
-- KEYS[6]  alarms     sorted by score: sessions, by when to report them as expired
-- KEYS[7]  types      hash: the kinds, by type
-- KEYS[8]  keys       hash: the keys with their key queues, by type and name
-- KEYS[9]  rotas      sorted by text: the round robins, which list the key queues that may run, by lane and turn
-- KEYS[10] open       sorted by text: the sessions with room, by pool and turn
-- KEYS[11] refills    sorted by score: types, by when their rates allow more
--
-- Exports  pack, unpackAll, sub, sortable, newHash, get, prefetch, put
-- Exports  saveHash, list, saveSet, range, index, queue, scheduled, alarms, roundRobins, open
-- Exports  refills, saveTimes, HEAD, SESSION, BATCH, POOL, POOL_TYPES, POOL_SESSIONS
-- Exports  READY, AGE, decodeRecord, state, kinds, keys

pack, unpackAll, sub = cmsgpack.pack, cmsgpack.unpack, string.sub

local CHUNK = 4000 -- arguments in one command: Lua's stack holds 8,000

local function callInChunks(command, key, args)
  for first = 1, #args, CHUNK do
    call(command, key, unpack(args, first, min(first + CHUNK - 1, #args)))
  end
end

-- sortable returns 8 bytes that sort as the number does, if it is not negative.
function sortable(number)
  return struct.pack('>d', number)
end

-- Hashes of records. In `cache` and `changed`, false stands for no record.

function newHash(key, decode, encode)
  return { key = key, decode = decode, encode = encode, cache = {}, changed = {} }
end

function get(hash, field)
  local record = hash.cache[field]
  if record == nil then
    local stored = call('HGET', hash.key, field)
    record = stored and hash.decode(stored, field)
    hash.cache[field] = record
  end
  return record
end

-- prefetch loads the records named by every stride-th value of a list.
function prefetch(hash, list, stride)
  local cache, decode, fields, n = hash.cache, hash.decode, {}, 0
  for i = 1, #list, stride do
    if cache[list[i]] == nil then
      n = n + 1
      fields[n] = list[i]
    end
  end
  for offset = 0, n - 1, CHUNK do
    local stored = call('HMGET', hash.key, unpack(fields, offset + 1, min(offset + CHUNK, n)))
    for i = 1, #stored do
      local field = fields[offset + i]
      cache[field] = stored[i] and decode(stored[i], field)
    end
  end
end

function put(hash, field, record)
  hash.cache[field], hash.changed[field] = record, record
end

function saveHash(hash)
  if not next(hash.changed) then return end
  local encode, written, w, deleted, d = hash.encode, {}, 0, {}, 0
  for field, record in pairs(hash.changed) do
    if record then
      written[w + 1], written[w + 2], w = field, encode(record), w + 2
    else
      deleted[d + 1], d = field, d + 1
    end
  end
  callInChunks('HSET', hash.key, written)
  callInChunks('HDEL', hash.key, deleted)
end

-- Sorted sets. `changed` maps an entry to its score, or to false to remove it.

local function newSet(key)
  return { key = key, changed = {} }
end

-- list adds an entry that is absent to a set sorted by text, or removes one that
-- is present. So a second change undoes the first.
function list(set, entry, present)
  if set.changed[entry] == nil then
    set.changed[entry] = present and '0'
  else
    set.changed[entry] = nil
  end
end

-- saveSet reports whether there was anything to write.
function saveSet(set)
  if not next(set.changed) then return false end
  local added, a, removed, r = {}, 0, {}, 0
  for entry, score in pairs(set.changed) do
    if score then
      added[a + 1], added[a + 2], a = score, entry, a + 2
    else
      removed[r + 1], r = entry, r + 1
    end
  end
  callInChunks('ZADD', set.key, added)
  callInChunks('ZREM', set.key, removed)
  set.changed = {}
  return true
end

-- range reads saved entries that are a prefix and then a byte below 255: up to
-- count of them (-1 for all), from the first or from the one after `after`.
function range(set, prefix, count, after)
  return call('ZRANGE', set.key, '(' .. (after or prefix), '(' .. prefix .. '\255', 'BYLEX', 'LIMIT', '0', count)
end

index, queue, scheduled, alarms = newSet(KEYS[3]), newSet(KEYS[4]), newSet(KEYS[5]), newSet(KEYS[6])
roundRobins, open, refills = newSet(KEYS[9]), newSet(KEYS[10]), newSet(KEYS[11])

-- saveTimes writes a set sorted by time, and keeps its earliest in a field of the head.
function saveTimes(set, head, field)
  if saveSet(set) then
    head[field] = tonumber(call('ZRANGE', set.key, '0', '0', 'WITHSCORES')[2])
  end
end

-- The first letter of a field in the state hash tells what the record is.
HEAD, SESSION, BATCH, POOL, POOL_TYPES, POOL_SESSIONS = 'h', 's', 'b', 'p', 't', 'm'
READY = 'r' -- with BATCH, the prefixes in the index
AGE = 'a' -- a prefix in the queue, and the start of no packed text

function decodeRecord(stored)
  return (unpackAll(stored))
end

state = newHash(KEYS[1], decodeRecord, pack)
kinds = newHash(KEYS[7], decodeRecord, pack)
keys = newHash(KEYS[8], decodeRecord, pack)
