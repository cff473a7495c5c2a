-- The grants of one step. Free slots only decrease during a step, so a lane that
-- cannot be served is not tried again.
--
-- The index and the queue are saved before and not again until after. Lanes that are
-- served in between queue up in memory, behind all that are saved.
--
-- Exports  budget, drafts, dispatch

budget = MAX_GRANTED -- tasks that the step may still grant
drafts = {} -- the new batches, in the order of their stamps

-- slots is how many more tasks may start, whatever their type.
local function slots()
  return min(budget, head.room, headroom(head.maxRunning, head.running))
end

-- slotsFor returns the slots that a lane could get.
local function slotsFor(kind, lane)
  return allowance(kind, lane) > 0 and min(roomFor(kind, lane), slots()) or 0
end

local filling = {} -- by session: its newest draft

-- draftFor returns a new batch of a session that is not yet full.
local function draftFor(sessionID)
  local draft = filling[sessionID]
  if not draft or headroom(head.maxInBatch, draft.batch.size) == 0 then
    local batch, id = newBatch(sessionID, max(head.clock + 1, now))
    draft = { batch = batch, id = id, names = {} }
    filling[sessionID], drafts[#drafts + 1] = draft, draft
  end
  return draft
end

local cursors = {} -- by key queue: over its tickets

-- grant leases the first tasks of a key queue to a session.
local function grant(ready, keyName, keyQueue, sessionID, tasks)
  cursors[keyQueue] = cursors[keyQueue] or newCursor(queue, keyQueuePrefix(ready.type, ready.lane, keyName), loadTickets)
  local cursor, pageSize = cursors[keyQueue], math.ceil(tasks * keyQueue.tickets / keyQueue.queued)
  while tasks > 0 do
    local name, draft = peek(cursor, pageSize), draftFor(sessionID)
    local ticket = get(tickets, name)
    local members = lowest(ticket[WAITING], min(tasks, headroom(head.maxInBatch, draft.batch.size)))
    if addLease(draft.id, name, ticket, members) then draft.names[#draft.names + 1] = name end
    if ticket[WAITING] == NONE then cursor.at = cursor.at + 1 end
    tasks = tasks - count(members)
  end
end

-- nextKeys returns the keys of the first few key queues in a lane's round robin.
local function nextKeys(type, lane, wanted)
  if lane.ready == lane.unkeyed then return { '' } end
  saveSet(roundRobins)
  local prefix, fields = lanePrefix(type, lane), {}
  local names = loadNames(range(roundRobins, prefix, wanted), #prefix + 8)
  for i, name in ipairs(names) do
    fields[i] = keyField(type, name)
  end
  prefetch(keys, fields, 1)
  return names
end

-- takeTurns grants a session up to that many tasks from the key queues of a lane, and
-- returns how many their keys allowed.
local function takeTurns(ready, sessionID, tasks)
  local kind, lane, granted = ready.kind, ready.lane, 0
  local each = max(math.floor(tasks / lane.lines), 1)
  while granted < tasks and lane.ready > 0 do
    for _, name in ipairs(nextKeys(ready.type, lane, tasks - granted)) do
      if granted == tasks then break end
      local key = editKey(ready.type, name)
      local keyQueue = editKeyQueue(key, lane)
      local portion = min(each, tasks - granted, keyQueue.queued, keyHeadroom(kind, name, key))
      grant(ready, name, keyQueue, sessionID, portion)
      head.turn = head.turn + 1
      keyQueue.turn, granted = head.turn, granted + portion
    end
    settleKeys()
  end
  budget = budget - granted
  noteStarts(kind, granted, now)
  return granted
end

-- serve gives a lane its turn, and spreads the tasks over the sessions with room.
-- It reports whether the lane got any.
local function serve(ready)
  local kind, lane = ready.kind, ready.lane
  local left = min(ready.share, slotsFor(kind, lane), allowance(kind, lane))
  if left <= 0 then return false end
  while left > 0 and lane.ready > 0 do
    local selected = selectSessions(ready.type, kind, lane, left)
    for i, portion in ipairs(portions(selected, left, kind.selection)) do
      if lane.ready == 0 then break end
      local id = selected[i].id
      head.turn = head.turn + 1
      editSession(id).turn = head.turn
      left = left - takeTurns(ready, id, portion)
      settleSession(id, selected[i].session)
    end
  end
  head.turn = head.turn + 1
  lane.turn = head.turn
  return true
end

local lanePage = ROUND_LANES -- grows as the step gets through more lanes

-- nextLane takes the lane of a priority that was served longest ago.
local function nextLane(waiting, served, priority)
  local ready = peek(waiting, lanePage)
  if ready and ready.priority == priority then
    waiting.at, lanePage = waiting.at + 1, min(lanePage + 1, 256)
    ready.kind = get(kinds, ready.type)
    ready.lane = laneOf(ready.kind, priority, ready.class)
    return ready
  end
  ready = served.items[served.at]
  if ready then served.at = served.at + 1 end
  return ready
end

-- nextRound takes the next few lanes of a priority that can be served, and divides
-- the room among them.
local function nextRound(waiting, served, priority)
  local round = {}
  while #round < ROUND_LANES do
    local ready = nextLane(waiting, served, priority)
    if not ready then break end
    ready.share = slotsFor(ready.kind, ready.lane)
    if ready.share > 0 then round[#round + 1] = ready end
  end
  for _, ready in ipairs(round) do
    ready.share = max(math.floor(ready.share / #round), 1)
    if #round == ROUND_LANES then ready.share = min(ready.share, CROWDED_TURN) end
  end
  return round
end

function dispatch()
  if head.awaited > 0 or head.ready == 0 or slots() <= 0 then return end
  saveSet(index)
  saveSet(queue)
  local waiting = newCursor(index, READY, loadLanes)
  while slots() > 0 and peek(waiting, lanePage) do
    local priority, served = peek(waiting, lanePage).priority, { items = {}, at = 1 }
    repeat
      local round = nextRound(waiting, served, priority)
      for _, ready in ipairs(round) do
        if serve(ready) then table.insert(served.items, ready) end
      end
    until #round == 0 or slots() <= 0
  end
  for _, draft in ipairs(drafts) do
    noteTickets(draft.batch, draft.names)
  end
end
