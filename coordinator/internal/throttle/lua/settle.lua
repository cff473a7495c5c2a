-- Puts what has changed where it belongs, and saves it.
--
-- Exports  newHead, ringTimers, settle, saveAll

function newHead(epoch)
  return startHead(epoch, {
    mark = 0,                  -- the watermark
    clock = 0,                 -- the newest stamp given out or adopted
    order = 0,                 -- the highest order that was offered
    running = 0, ended = 0,    -- slots in use, and slots released and not returned
    room = 0,                  -- free slots of all sessions
    ready = 0, busy = 0,       -- listed lanes, and those together with the lanes that wait for full workers
    awaited = 0,               -- sessions that keep the epoch from granting
    turn = FIRST_TURN,         -- the last turn given to a lane, a queue or a session
    joined = 0,                -- sessions that have sent a heartbeat
    crews = 0, crewGates = 0,  -- the version of all crews, and how many have waiters
    unfinished = {},           -- open gates whose waiters have not all been woken
    -- revision, cap, maxInBatch: the limits
    -- nextDue, nextAlarm, nextTimer: the lowest scores in scheduled, alarms and timers, if any
    -- hold, since, held: the clock of types.lua, for the global limit
  })
end

function ringTimers()
  for _, id in ipairs(takeDue(timers, head, 'nextTimer', MAX_MOVES)) do
    local scope = get(scopes, id)
    scope.timer, timers.changed[id] = nil, false
    touch(scope)
    if sub(id, 1, 1) == TYPE_SCOPE and not string.find(id, '\0', 1, true) then get(types, sub(id, 2)) end
  end
end

local wakeable -- lanes that may still be woken before the dispatch gets another look

-- wake lets the first few waiters of an open gate try again. The others follow while it stays open.
-- One free slot can open the gates of many crews, so only a few lanes are woken at a time.
local function wake(gate)
  if gate.waiters == 0 or not isOpen(gate) then return end
  local count = gate.crew and min(wakeable, WOKEN_AT_ONCE) or WOKEN_AT_ONCE
  if gate.crew then wakeable = wakeable - min(count, gate.waiters) end
  for _, id in ipairs(count > 0 and firstWaiters(gate, count) or {}) do
    if #id == LANE_BYTES then
      local lane = get(lanes, id)
      withdrawLane(lane)
      touchLane(lane)
    else
      local queue = get(queues, id)
      withdrawQueue(queue)
      placeQueue(queue)
    end
  end
  if gate.waiters > 0 then table.insert(head.unfinished, gate.id) end
end

-- drain passes each item of a list of touched things to a function, and empties the list.
local function drain(touched, handle)
  for i = 1, #touched do
    local item = touched[i]
    touched[i], item.touched = nil, false
    handle(item)
  end
end

-- settle wakes the waiters of the gates that have opened, and places the queues and lanes that have changed.
function settle()
  prefetch(scopes, head.unfinished, 1)
  for _, id in ipairs(head.unfinished) do
    touch(get(scopes, id))
  end
  head.unfinished, wakeable = {}, 2 * WOKEN_AT_ONCE
  for i = 1, #touchedScopes do -- waking touches only gates that are closed, or are touched already
    wake(touchedScopes[i])
  end
  if head.unfinished[1] then moves = moves - 2 * WOKEN_AT_ONCE end
  drain(touchedQueues, placeQueue)
  drain(touchedLanes, placeLane)
  drain(touchedScopes, settleScope)
end

-- saveAll ends a script that has settled. Each hash comes before those that its encoding changes or reads.
function saveAll()
  setHold(head, head.ready > 0 and headroom(head.cap, head.running) <= 0 and 'global_limit' or nil)
  for _, hash in ipairs({ tickets, queues, lanes, types, scopes }) do
    saveHash(hash)
  end
  saveSet(index)
  saveSet(backlog)
  saveTimes(timers, head, 'nextTimer')
  saveTimes(scheduled, head, 'nextDue')
  saveTimes(alarms, head, 'nextAlarm')
  saveHead()
end
