-- The Redis keys. A script reads each record once and changes it in memory. At its end
-- it writes the records that have changed, with one command for each key.
--
-- KEYS[1]  state      hash: the head, and by prefix sessions, batches and fleets
-- KEYS[2]  tickets    hash: by name
-- KEYS[3]  queues     hash: by lane and key
-- KEYS[4]  lanes      hash: by the digest of their demand
-- KEYS[5]  types      hash: the counts of each type
-- KEYS[6]  scopes     hash: what counts against each limit
-- KEYS[7]  rules      hash: the limits of each scope
-- KEYS[8]  index      sorted by text, by prefix: ready lanes, batches, open sessions, waiters, crews
-- KEYS[9]  backlog    sorted by text, by prefix: queued tickets, round robins, ages
-- KEYS[10] scheduled  sorted by score: tickets, by when they are due
-- KEYS[11] alarms     sorted by score: sessions, by when to report them as expired
-- KEYS[12] timers     sorted by score: scopes, by when to look at them again
--
-- Exports  pack, unpackAll, sub, sortable, newHash, get, prefetch, put, saveHash, state, decodeRecord
-- Exports  list, relist, saveSet, range, index, backlog, scheduled, alarms, timers, saveTimes, takeDue
-- Exports  HEAD, BATCH, removeFrom

pack, unpackAll, sub = cmsgpack.pack, cmsgpack.unpack, string.sub

-- Prefixes in the state.
HEAD = 'h'
BATCH = 'b'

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

function removeFrom(values, value)
  for i = #values, 1, -1 do
    if values[i] == value then table.remove(values, i) end
  end
end

-- newHash returns a hash of records. `decode` is given false for a missing field, and
-- `encode` returns false for a record that is no longer needed.
function newHash(key, decode, encode)
  return { key = key, decode = decode, encode = encode, records = {}, stored = {} }
end

function get(hash, field)
  local record = hash.records[field]
  if record == nil then
    local stored = call('HGET', hash.key, field)
    record = hash.decode(stored, field)
    hash.records[field], hash.stored[field] = record, stored
  end
  return record
end

-- prefetch loads the records named by every stride-th value of a list.
function prefetch(hash, list, stride)
  local records, asStored, decode, fields, n = hash.records, hash.stored, hash.decode, {}, 0
  for i = 1, #list, stride do
    local field = list[i]
    if asStored[field] == nil and records[field] == nil then
      n = n + 1
      fields[n], asStored[field] = field, false
    end
  end
  for offset = 0, n - 1, CHUNK do
    local values = call('HMGET', hash.key, unpack(fields, offset + 1, min(offset + CHUNK, n)))
    for i = 1, #values do
      local field, stored = fields[offset + i], values[i]
      records[field], asStored[field] = decode(stored, field), stored
    end
  end
end

-- put replaces a record. False deletes it.
function put(hash, field, record)
  hash.records[field] = record
end

function saveHash(hash)
  local encode, asStored, written, w, deleted, d = hash.encode, hash.stored, {}, 0, {}, 0
  for field, record in pairs(hash.records) do
    local value = record and encode(record)
    if value ~= asStored[field] then
      if value then
        written[w + 1], written[w + 2], w = field, value, w + 2
      else
        deleted[d + 1], d = field, d + 1
      end
    end
  end
  callInChunks('HSET', hash.key, written)
  callInChunks('HDEL', hash.key, deleted)
end

function decodeRecord(stored)
  return stored and (unpackAll(stored))
end

state = newHash(KEYS[1], decodeRecord, pack)

-- Sorted sets. `changed` maps an entry to its score, or to false to remove it.

local function newSet(key)
  return { key = key, changed = {} }
end

index, backlog, scheduled, alarms, timers = newSet(KEYS[8]), newSet(KEYS[9]), newSet(KEYS[10]), newSet(KEYS[11]), newSet(KEYS[12])

-- list adds an entry that is absent to a set sorted by text, or removes one that
-- is present. So a second change undoes the first.
function list(set, entry, present)
  if set.changed[entry] == nil then
    set.changed[entry] = present and '0'
  else
    set.changed[entry] = nil
  end
end

-- relist replaces one entry under a prefix with another. Either may be missing.
function relist(set, prefix, old, new)
  if old then list(set, prefix .. old, false) end
  if new then list(set, prefix .. new, true) end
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

-- saveTimes writes a set sorted by time, and keeps its earliest in a field of the head.
function saveTimes(set, head, field)
  if saveSet(set) then
    head[field] = tonumber(call('ZRANGE', set.key, '0', '0', 'WITHSCORES')[2])
  end
end

-- takeDue returns up to count entries whose time has come. The caller must move or remove them.
function takeDue(set, head, field, count)
  saveTimes(set, head, field)
  if not head[field] or head[field] > now then return {} end
  return call('ZRANGE', set.key, '-inf', now, 'BYSCORE', 'LIMIT', '0', count)
end
