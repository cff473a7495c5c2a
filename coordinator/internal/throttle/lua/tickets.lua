-- Tickets. One exists while any of its members waits or is leased, and no member
-- does both.
--
-- A ticket is a list, in memory as in the hash, as there are too many to name the
-- fields of each.
--
-- Exports  LANE, KEY, DUE, RECHECK, WAITING, LEASES, tickets, newTicket, laneOf
-- Exports  countLeased, setWaiting, enqueue, drop, offer, promote

LANE = 1
KEY = 2
local ORDER = 3
local SERIAL = 4 -- tells apart the tickets that went to the back at the same order
DUE = 5 -- zero unless it is scheduled
RECHECK = 6
WAITING = 7
local WANTED = 8 -- the members that have neither finished nor been dropped
LEASES = 9 -- from here on two values for each lease: its batch and its members

local TO_THE_BACK = -1 -- the serial of such a ticket until it is queued

tickets = newHash(KEYS[2], decodeRecord, pack)

function laneOf(ticket)
  return lanes.records[ticket[LANE]] or get(lanes, ticket[LANE])
end

-- newTicket is for a ticket that is known only from a heartbeat.
function newTicket(name, lane, key)
  local ticket = { lane.id, key, 0, 0, 0, false, NONE, ALL }
  lane.tickets, tickets.records[name] = lane.tickets + 1, ticket
  return ticket
end

local function countIn(limited, slots)
  for i = 1, #limited do
    local scope = limited[i]
    if scope.rule.cap then
      scope.running = scope.running + slots
      if scope.waiters > 0 or scope.starts then touch(scope) end
    end
  end
end

-- countLeased counts slots against the limits of a ticket's lane and key. Standbys count only for the key.
function countLeased(ticket, slots, standby)
  local lane = laneOf(ticket)
  if standby then
    lane.counts.standby = lane.counts.standby + slots
  else
    lane.counts.running = lane.counts.running + slots
    countIn(lane.scopes, slots)
  end
  if lane.keyScopes then countIn(keyScopesOf(lane, ticket[KEY]), slots) end
end

local function loadTickets(entries, prefixLength)
  local names = {}
  for i, entry in ipairs(entries) do
    names[i] = sub(entry, prefixLength + 1)
  end
  prefetch(tickets, names, 1)
end

local function entryOf(name, ticket)
  if ticket[SERIAL] == TO_THE_BACK then
    head.turn = head.turn + 1
    ticket[ORDER], ticket[SERIAL] = head.order, head.turn
  end
  return struct.pack('>dd', ticket[ORDER], ticket[SERIAL]) .. name
end

-- setWaiting is the one place where members enter and leave a queue or the
-- schedule, and where a ticket ends. A caller that has the ticket's queue passes it.
function setWaiting(name, ticket, members, queue)
  local before = ticket[WAITING]
  if members ~= before then
    local added = count(members) - count(before)
    ticket[WAITING] = members
    if ticket[DUE] ~= 0 then
      local counts = laneOf(ticket).counts
      counts.scheduled = counts.scheduled + added
      scheduled.changed[name] = members ~= NONE and ticket[DUE]
    else
      queue = queue or get(queues, queueID(ticket[LANE], ticket[KEY]))
      countQueued(queue, added)
      if before == NONE then enter(queue, entryOf(name, ticket)) end
      if members == NONE then leave(queue, queue.queued == 0 and queue.front or entryOf(name, ticket), loadTickets) end
    end
  end
  if members == NONE and not ticket[LEASES] then
    local lane = laneOf(ticket)
    lane.tickets, tickets.records[name] = lane.tickets - 1, false
  end
end

-- enqueue makes the members wait, if they are wanted and not leased.
function enqueue(name, ticket, members)
  members = laneOf(ticket).priority and common(members, ticket[WANTED]) or NONE
  for i = LEASES, #ticket, 2 do
    members = without(members, ticket[i + 1])
  end
  setWaiting(name, ticket, union(ticket[WAITING], members))
end

function drop(name, ticket, members)
  ticket[WANTED] = without(ticket[WANTED], members)
  setWaiting(name, ticket, without(ticket[WAITING], members))
end

-- move puts a ticket that was adopted from a heartbeat in the lane and under the key of its record.
local function move(ticket, lane, key)
  local slots, old = 0, laneOf(ticket)
  for i = LEASES, #ticket, 2 do
    slots = slots + count(ticket[i + 1])
  end
  countLeased(ticket, -slots)
  ticket[LANE], ticket[KEY], old.tickets, lane.tickets = lane.id, key, old.tickets - 1, lane.tickets + 1
  countLeased(ticket, slots)
end

-- offer takes a ticket that has been loaded, and its queue.
function offer(name, members, lane, key, order, due, recheck, toTheBack, queue)
  local ticket = tickets.records[name]
  if ticket and laneOf(ticket).priority then return drop(name, ticket, without(ticket[WANTED], members)) end
  if order > head.order then head.order = order end
  local serial = toTheBack and TO_THE_BACK or 0
  due = due > now and due or 0
  if not ticket then
    ticket = { lane.id, key, order, serial, due, recheck, NONE, members }
    lane.tickets, tickets.records[name] = lane.tickets + 1, ticket
    return setWaiting(name, ticket, members, queue)
  end
  move(ticket, lane, key)
  ticket[ORDER], ticket[SERIAL], ticket[DUE] = order, serial, due
  ticket[RECHECK], ticket[WANTED] = ticket[RECHECK] or recheck, common(ticket[WANTED], members)
  enqueue(name, ticket, members)
end

-- promote queues tickets that have come due.
function promote()
  local names = takeDue(scheduled, head, 'nextDue', MAX_PROMOTED)
  prefetch(tickets, names, 1)
  for _, name in ipairs(names) do
    local ticket = get(tickets, name)
    local members, counts = ticket[WAITING], laneOf(ticket).counts
    counts.scheduled, scheduled.changed[name] = counts.scheduled - count(members), false
    ticket[DUE], ticket[WAITING] = 0, NONE
    setWaiting(name, ticket, members)
  end
end
