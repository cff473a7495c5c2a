-- Queues. A queue is the queued tickets of one key in one lane. Tasks without a key share the key ''.
--
-- A ticket's entry is its place, as two sortable numbers, and its name. The first entry is the
-- queue's `front`, and the others are in the backlog. A queue is either in its lane's round
-- robin, under its `turn`, or waits at a gate. The round robin and the ages are written only when
-- the queue is saved, so a ticket that is offered and granted in one step touches no sorted set.
--
-- Exports  queues, queueID, agePrefix, PLACE_BYTES, countQueued, enter, leave, touchedQueues, keyScopesOf
-- Exports  addKeyScopeIDs, withdrawQueue, placeQueue, nextQueue

local TICKET, ROUND, AGE = 't', 'r', 'a' -- prefixes in the backlog
local MAX_PAGE = 256
PLACE_BYTES = 16

function queueID(laneID, key)
  return laneID .. key .. '\0'
end

function agePrefix(type)
  return AGE .. pack(type)
end

local STORED = '>ddBBc0Hc0'

local function decode(stored, id)
  local lane, key = get(lanes, sub(id, 1, LANE_BYTES)), sub(id, LANE_BYTES + 1, -2)
  if not stored then
    return { id = id, lane = lane, key = key, queued = 0, turn = 0, listed = false, front = false, touched = false }
  end
  local queued, turn, listed, gate, front = struct.unpack(STORED, stored)
  return {
    id = id, lane = lane, key = key, queued = queued, turn = turn, listed = listed == 1, front = front, touched = false,
    gate = gate ~= '' and gate or nil, savedTurn = listed == 1 and turn, savedFront = front,
  }
end

local function encode(queue)
  if not queue.front and not queue.savedFront then return false end
  local lane, front, savedFront = queue.lane, queue.front, queue.savedFront or false
  local turn, savedTurn = queue.listed and queue.turn, queue.savedTurn or false
  if turn ~= savedTurn then
    relist(backlog, ROUND .. lane.id, savedTurn and sortable(savedTurn) .. queue.key, turn and sortable(turn) .. queue.key)
  end
  if front ~= savedFront then relist(backlog, AGE .. lane.counts.packedName, savedFront, front) end
  local gate = queue.gate or ''
  return front and struct.pack(STORED, queue.queued, queue.turn, turn and 1 or 0, #gate, gate, #front, front)
end

queues = newHash(KEYS[3], decode, encode)

touchedQueues = {} -- those that may have to be listed or withdrawn

local function countReady(queue, tasks)
  local lane = queue.lane
  lane.readyTasks = lane.readyTasks + tasks
  if queue.key == '' then lane.unkeyed = lane.unkeyed + tasks end
end

function countQueued(queue, tasks)
  local lane = queue.lane
  queue.queued, lane.queued, lane.counts.queued = queue.queued + tasks, lane.queued + tasks, lane.counts.queued + tasks
  if queue.listed then countReady(queue, tasks) end
  if not queue.touched then queue.touched, touchedQueues[#touchedQueues + 1] = true, queue end
end

-- editBacklog adds or removes an entry behind the front. That outdates the page that was read.
local function editBacklog(queue, entry, present)
  list(backlog, TICKET .. queue.id .. entry, present)
  queue.page = false
end

-- sortsBefore compares entries as Redis does. Lua's own comparison follows the locale.
local function sortsBefore(a, b)
  local order, otherOrder = struct.unpack('>d', a), struct.unpack('>d', b)
  if order ~= otherOrder then return order < otherOrder end
  for i = 9, min(#a, #b) do
    local own, other = string.byte(a, i), string.byte(b, i)
    if own ~= other then return own < other end
  end
  return #a < #b
end

function enter(queue, entry)
  local front = queue.front
  if not front then
    queue.front = entry
    return
  end
  if sortsBefore(entry, front) then queue.front, entry = entry, front end
  editBacklog(queue, entry, true)
end

-- readPage reads the next entries behind the front: one at first, and then ever more.
local function readPage(queue, prefix, loadTickets)
  local last = queue.page
  if last == false then saveSet(backlog) end
  local size = last and min(4 * #last, MAX_PAGE) or 1
  local page = range(backlog, prefix, size, last and last[#last])
  if size > 1 then loadTickets(page, #prefix + PLACE_BYTES) end
  page.at, queue.page = 1, page
  return page
end

-- leave takes an entry out of a queue, after its tasks have been counted out.
function leave(queue, entry, loadTickets)
  if entry ~= queue.front then return editBacklog(queue, entry, false) end
  if queue.queued == 0 then
    queue.front = false
    return
  end
  local prefix, page = TICKET .. queue.id, queue.page
  if not page or page.at > #page then page = readPage(queue, prefix, loadTickets) end
  local following = page[page.at]
  list(backlog, following, false)
  page.at, queue.front = page.at + 1, sub(following, #prefix + 1)
end

local NO_SCOPES = {}

-- keyScopesOf returns the scopes that limit one key of a lane.
function keyScopesOf(lane, key)
  if key == '' or not lane.keyScopes then return NO_SCOPES end
  local found = lane.byKey[key]
  if not found then
    found = {}
    for i = 1, #lane.keyScopes do
      found[i] = get(scopes, lane.keyScopes[i].id .. '\0' .. key)
    end
    lane.byKey[key] = found
  end
  return found
end

-- addKeyScopeIDs adds the ids of those scopes to a list, so that many can be loaded at once.
function addKeyScopeIDs(ids, lane, key)
  local parents = key ~= '' and lane.keyScopes or NO_SCOPES
  for i = 1, #parents do
    ids[#ids + 1] = parents[i].id .. '\0' .. key
  end
end

-- withdrawQueue takes a queue out of its round robin, or away from its gate.
function withdrawQueue(queue)
  local lane = queue.lane
  if queue.listed then
    queue.listed, lane.ready = false, lane.ready - 1
    countReady(queue, -queue.queued)
  elseif queue.gate then
    unpark(queue, rank(lane.priority, queue.turn, 0))
  end
end

-- roundOf returns how far this script has read a lane's round robin. The queues that the script
-- lists are `fresh`, and come after all that are saved. Each queue is followed by its turn.
local function roundOf(lane)
  lane.round = lane.round or { unread = lane.savedReady, saved = { at = 1 }, fresh = { at = 1 } }
  return lane.round
end

-- placeQueue puts a queue where it belongs, unless it is there already.
function placeQueue(queue)
  local lane = queue.lane
  if not lane.touched then touchLane(lane) end
  if queue.listed or queue.gate then return queue.queued == 0 and withdrawQueue(queue) end
  if queue.queued == 0 then return end
  head.turn = head.turn + 1
  queue.turn = head.turn
  local limited = keyScopesOf(lane, queue.key)
  for i = 1, #limited do
    if allowance(limited[i]) <= 0 then return park(queue, rank(lane.priority, queue.turn, 0), limited[i]) end
  end
  queue.listed, lane.ready = true, lane.ready + 1
  countReady(queue, queue.queued)
  local fresh = (lane.round or roundOf(lane)).fresh
  fresh[#fresh + 1], fresh[#fresh + 2] = queue, queue.turn
end

local function readRound(lane, round, wanted, prepare)
  local prefix, ids, saved = ROUND .. lane.id, {}, { at = 1 }
  local entries = range(backlog, prefix, min(wanted, round.unread), round.after)
  for i, entry in ipairs(entries) do
    ids[i] = queueID(lane.id, sub(entry, #prefix + 9))
  end
  prefetch(queues, ids, 1)
  for i, id in ipairs(ids) do
    local queue = queues.records[id]
    saved[2 * i - 1], saved[2 * i] = queue, queue.savedTurn
  end
  prepare(saved)
  round.saved, round.after, round.unread = saved, entries[#entries], entries[1] and round.unread - #entries or 0
end

-- nextQueue returns the first queue of a lane's round robin, which must have one. If it has to
-- read, it reads `wanted` queues, and passes them to `prepare`.
function nextQueue(lane, wanted, prepare)
  local round = lane.round or roundOf(lane)
  while true do
    if not round.saved[round.saved.at] and round.unread > 0 then readRound(lane, round, wanted, prepare) end
    local source = round.saved[round.saved.at] and round.saved or round.fresh
    local queue, turn = source[source.at], source[source.at + 1]
    if queue.listed and queue.turn == turn then return queue end
    source.at = source.at + 2
  end
end
