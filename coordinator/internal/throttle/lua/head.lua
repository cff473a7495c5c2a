-- The head record, and whether the state can be trusted.
--
-- ARGV[2], ARGV[3]  the highest epoch (or -1) and count of steps that the caller has seen
-- ARGV[4]           the request, in MessagePack
-- Result            empty if the state is stale, or else: epoch, steps, and the script's answer
--
-- Exports  seenEpoch, seenSteps, head, startHead, isWholeInFormat1, saveHead, trusted, above

seenEpoch, seenSteps = tonumber(ARGV[2]), tonumber(ARGV[3])

-- idIn returns one of the ids of 40 digits in an answer to INFO.
local function idIn(info, label)
  local _, labelEnd = string.find(info, label, 1, true)
  return labelEnd and sub(info, labelEnd + 1, labelEnd + 40)
end

local replication = call('INFO', 'replication')
local replid = idIn(replication, 'master_replid:')

local function processID()
  return idIn(call('INFO', 'server'), 'run_id:')
end

-- readHead returns the head, if there is one. It removes whatever else has taken its key.
local function readHead()
  local stored = redis.pcall('HGET', state.key, HEAD)
  if not stored then return nil end
  if type(stored) == 'table' and not string.find(stored.err, 'WRONGTYPE', 1, true) then error(stored) end
  local decoded, record = pcall(unpackAll, stored)
  if decoded and type(record) == 'table' and record.epoch then return record end
  call('UNLINK', state.key)
end

head = readHead()

-- Each format keeps the replication id in another field, so none trusts the state of another.
local REPLID = FORMAT == 1 and 'replid' or 'replicationID'

-- startHead completes the head of a new epoch. Later it also has:
--   process              the run id of the server that has the replication id
--   keyCount, countedAt  how many of the other keys existed after the step of that number
function startHead(epoch, fields)
  fields.epoch, fields.steps, fields[REPLID] = epoch, 0, replid
  return fields
end

-- countKeys returns how many keys exist beside the head's, or nil if an ACL forbids EXISTS.
local function countKeys()
  return tonumber(redis.pcall('EXISTS', unpack(KEYS, 2)))
end

-- saveHead writes the state hash. It must be the last write of a script.
function saveHead()
  head.process, head.keyCount, head.countedAt = head.process or processID(), countKeys(), head.steps
  put(state, HEAD, head)
  saveHash(state)
end

-- noKeyLost reports whether the last step's keys are all still there. The steps of an
-- older coordinator do not count them, and after one of those nothing can be told.
local function noKeyLost()
  if not head.keyCount or head.countedAt ~= head.steps then return true end
  return (countKeys() or head.keyCount) == head.keyCount
end

-- noWriteLost reports whether the server has neither restarted nor failed over. Either
-- changes the replication id. So does a first replica, or the end of the replication backlog,
-- but then the process is the same, and it remembers no id from before a promotion.
local function noWriteLost()
  if head[REPLID] == replid then return true end
  local renamed = head[REPLID] and head.process and head.process == processID()
    and string.find(replication, 'role:master', 1, true)
    and idIn(replication, 'master_replid2:') == string.rep('0', 40)
  if renamed then head[REPLID] = replid end
  return renamed
end

local function isWhole()
  return head and noWriteLost() and noKeyLost() and head.epoch >= seenEpoch and (head.epoch > seenEpoch or head.steps >= seenSteps)
end

-- isWholeInFormat1 reports whether the state is of format 1, and has lost nothing.
function isWholeInFormat1()
  return head and (head.whole == replid or head.replid == replid) and head.epoch >= seenEpoch
end

-- trusted reports whether the state is current. If it is stale, the head is replaced by a
-- tombstone that no caller trusts. Only a reset to an unused epoch replaces the tombstone.
function trusted(knownEpoch)
  local whole = isWhole()
  if whole and head.epoch >= knownEpoch then return true end
  local used = max(head and head.epoch or -1, seenEpoch)
  if used >= 0 and (not head or head[REPLID] or head.epoch < used) then
    head = { epoch = used, whole = FORMAT == 1 and whole and replid or nil }
    ignoreMaxmemory(state.key)
    call('HSET', state.key, HEAD, pack(head))
  end
  return false
end

-- above compares 64-bit numbers, each a list of two halves.
function above(a, b)
  return a[1] > b[1] or a[1] == b[1] and a[2] > b[2]
end
