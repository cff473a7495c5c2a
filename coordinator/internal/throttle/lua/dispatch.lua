-- The grants of one step.
--
-- Exports  drafts, takeTurns, dispatch, isCutShort

local budget = MAX_GRANTED -- tasks that the step may still grant
drafts = {} -- the new batches, in the order of their stamps

-- slots is how many more tasks may start, whatever their type.
local function slots()
  return head.awaited > 0 and 0 or min(budget, head.room, headroom(head.cap, head.running))
end

local filling = {} -- by session: its newest draft

-- draftFor returns a new batch of a session that is not yet full.
local function draftFor(session, standby)
  local draft = filling[session]
  if not draft or draft.batch.size == head.maxInBatch or draft.batch.standby ~= standby then
    local batch, id = newBatch(session.id, max(head.clock + 1, now), standby)
    draft = { batch = batch, id = id, worker = session.worker, names = {} }
    filling[session], drafts[#drafts + 1] = draft, draft
  end
  return draft
end

-- grant leases the first tasks of a queue to a session.
local function grant(queue, session, tasks, standby)
  while tasks > 0 do
    local name, draft = sub(queue.front, PLACE_BYTES + 1), draftFor(session, standby)
    local ticket = get(tickets, name)
    local members = lowest(ticket[WAITING], min(tasks, headroom(head.maxInBatch, draft.batch.size)))
    if addLease(draft.id, name, ticket, members, queue) then draft.names[#draft.names + 1] = name end
    tasks = tasks - count(members)
  end
end

-- prepare loads what it takes to serve queues, each of which is followed by its turn.
local function prepare(listed)
  local names, ids = {}, {}
  for i = 1, #listed, 2 do
    local queue = listed[i]
    if queue.front then names[#names + 1] = sub(queue.front, PLACE_BYTES + 1) end
    addKeyScopeIDs(ids, queue.lane, queue.key)
  end
  prefetch(tickets, names, 1)
  prefetch(scopes, ids, 1)
end

-- takeTurns grants a session up to that many tasks from the queues of a lane, and
-- returns how many their keys allowed.
function takeTurns(lane, session, tasks, standby)
  local each, granted = max(math.floor(tasks / lane.ready), 1), 0
  while granted < tasks and lane.ready > 0 and moves > 0 do
    local queue = nextQueue(lane, tasks - granted, prepare)
    local keyScopes, portion = keyScopesOf(lane, queue.key), min(each, tasks - granted, queue.queued)
    for i = 1, #keyScopes do
      portion = min(portion, allowance(keyScopes[i]))
    end
    withdrawQueue(queue)
    if portion > 0 then
      grant(queue, session, portion, standby)
      granted = granted + portion
    else
      moves = moves - 1
    end
    placeQueue(queue)
  end
  budget = budget - granted
  for _, scope in ipairs(granted > 0 and lane.scopes or {}) do
    noteStarts(scope, granted, now)
  end
  return granted
end

-- demandOf estimates how many of a lane's tasks its limits let start. It is above zero if one can.
local function demandOf(lane)
  local tasks = lane.readyTasks
  for _, scope in ipairs(lane.scopes) do
    local perKey = scope.rule.perKey and scope.rule.perKey.cap
    tasks = min(tasks, allowance(scope), perKey and lane.unkeyed + lane.ready * min(perKey, MAX_GRANTED) or tasks)
  end
  return tasks
end

-- serve gives a lane its turn, and spreads the tasks over the sessions with room.
local function serve(lane, share)
  local left, selection = min(share, slots(), roomOf(crewOf(lane)), demandOf(lane)), lane.scopes[1].rule.selection
  touchLane(lane)
  if left <= 0 then return end
  while left > 0 and lane.ready > 0 and moves > 0 do
    local selected = selectSessions(lane, selection, left)
    assert(selected[1], 'a crew with room has no open session') -- damaged state must not keep Redis in this loop
    for i, portion in ipairs(portions(selected, left, selection)) do
      if lane.ready == 0 then break end
      local session = editSession(selected[i].id)
      head.turn = head.turn + 1
      session.turn = head.turn
      left = left - takeTurns(lane, session, portion)
      settleSession(session)
    end
  end
  head.turn = head.turn + 1
  lane.turn = head.turn
  if not lane.requires and not lane.env then lane.counts.turn = head.turn end
end

local saved = { at = 1, size = ROUND_LANES } -- the page of the ready lanes in the index that was read last

local function readLanes()
  local entries, ids = range(index, READY, saved.size, saved.after), {}
  for i, entry in ipairs(entries) do
    ids[i] = sub(entry, -LANE_BYTES)
  end
  prefetch(lanes, ids, 1)
  saved = { at = 1, size = min(2 * saved.size, 256), after = entries[#entries], ended = #entries < saved.size }
  for i, entry in ipairs(entries) do
    local _, turn, serial = struct.unpack('>Hdd', entry, #READY + 1)
    saved[i] = { lane = get(lanes, ids[i]), turn = turn, serial = serial }
  end
end

-- firstOf returns the first lane of a list that is still listed as the list has it.
local function firstOf(entries)
  while entries[entries.at] do
    local entry = entries[entries.at]
    if entry.lane.listed and entry.lane.turn == entry.turn and entry.lane.serial == entry.serial then return entry.lane end
    entries.at = entries.at + 1
  end
end

-- firstLane returns the listed lane of the highest priority that was served longest ago.
local function firstLane()
  if head.ready == 0 then return nil end
  while not firstOf(saved) and not saved.ended do
    readLanes()
  end
  local a, b = firstOf(saved), firstOf(freshLanes)
  return (not b or a and precedes(a, b)) and a or b
end

-- nextRound takes the next few lanes of one priority that can be served, and divides the room
-- among them. It parks the lanes that it passes over.
local function nextRound()
  local round, shares = {}, {}
  while #round < ROUND_LANES and moves > 0 do
    local lane = firstLane()
    if not lane or round[1] and lane.priority ~= round[1].priority then break end
    withdrawLane(lane)
    local gate, reason = laneBlocker(lane)
    local room = gate and 0 or roomOf(crewOf(lane))
    if room > 0 then
      round[#round + 1], shares[#round + 1] = lane, min(room, slots())
    else
      moves = moves - 1
      parkLane(lane, gate or crewGate(crewOf(lane)), reason or 'busy')
    end
  end
  for i = 1, #round do
    shares[i] = min(max(math.floor(shares[i] / #round), 1), #round == ROUND_LANES and CROWDED_TURN or math.huge)
  end
  return round, shares
end

-- dispatch grants what it can.
function dispatch()
  settle()
  moves = max(moves, WOKEN_AT_ONCE) -- so that every step can grant something
  while slots() > 0 and moves > 0 and head.ready + #head.unfinished > 0 do
    local round, shares = nextRound()
    for i, lane in ipairs(round) do
      serve(lane, shares[i])
    end
    settle()
  end
end

-- isCutShort reports whether work was left over to keep the step short.
function isCutShort()
  return budget <= 0 or slots() > 0 and head.ready + #head.unfinished > 0
end
