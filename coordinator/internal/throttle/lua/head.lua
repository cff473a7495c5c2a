-- The head record, and whether the state can be trusted.
--
-- ARGV[2], ARGV[3]  the highest epoch (or -1) and count of steps that the caller has seen
-- ARGV[4]           the request, in MessagePack
-- Result            empty if the state is stale, or else: epoch, steps, and the script's answer
--
-- Exports  seenEpoch, seenSteps, head, newHead, trusted, above

seenEpoch, seenSteps = tonumber(ARGV[2]), tonumber(ARGV[3])

-- The replication id changes at each restart and failover, either of which may
-- have lost writes.
local info = call('INFO', 'replication')
local _, replidAt = string.find(info, 'master_replid:', 1, true)
local replid = sub(info, replidAt + 1, replidAt + 40)

head = get(state, HEAD)

function newHead(epoch)
  return {
    epoch = epoch, replid = replid, steps = 0, mark = 0, -- mark is the watermark
    clock = 0,                 -- the newest stamp given out or adopted
    running = 0,               -- slots in use
    room = 0,                  -- free slots of all sessions
    ready = 0,                 -- lanes in the index
    awaited = 0,               -- sessions that keep the epoch from granting
    turn = FIRST_TURN,         -- the last turn given to a lane or a session
    joined = 0,                -- sessions that have sent a heartbeat
    -- ended: slots released and not returned, if any
    -- revision, maxRunning, maxInBatch: the limits
    -- nextDue, nextAlarm, nextRefill: the lowest scores in scheduled, alarms and refills, if any
    -- hold, since, held: the clock of holds.lua, for the global limit
  }
end

-- trusted reports whether the state is current. If it is stale, the head is replaced by a
-- tombstone that no caller trusts. Only a reset to an unused epoch replaces the tombstone.
function trusted(knownEpoch)
  if head and head.replid == replid and head.epoch >= max(knownEpoch, seenEpoch)
    and (head.epoch > seenEpoch or head.steps >= seenSteps) then
    return true
  end
  local used = max(head and head.epoch or -1, seenEpoch)
  if used >= 0 and (not head or head.replid or head.epoch < used) then
    head = { epoch = used }
    call('HSET', state.key, HEAD, pack(head))
  end
  return false
end

-- above compares 64-bit numbers, each a list of two halves.
function above(a, b)
  return a[1] > b[1] or a[1] == b[1] and a[2] > b[2]
end
