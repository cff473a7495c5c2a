-- Applies a step.
--
-- Keys     those of store.lua
-- Request  the fields of a Step in their order, and the packed demands of the lanes that they name, by id.
--          A list is flat, and false stands for nil.
-- Answer   watermark, issued, wake,
--          a count of expired sessions, and their ids,
--          a count of batches, and for each: session, worker, signed stamp,
--            a count of grants, and for each: ticket, members, recheck

local epoch, limits, receipts, bounces, starts, releases, drops, offers, sweep, beat, extensions, removals, standby, demands =
  unpackAll(ARGV[4])
local RELEASE_WIDTH, OFFER_WIDTH = 5, 9

-- Only steps can free memory, so a full Redis must take those that add no tickets.
if #offers / OFFER_WIDTH <= #releases / RELEASE_WIDTH then ignoreMaxmemory(state.key) end

if not trusted(epoch) then return {} end
head.steps = head.steps + 1

local function applyReleases()
  local ids = {}
  prefetch(tickets, releases, RELEASE_WIDTH)
  for i = 1, #releases, RELEASE_WIDTH do
    local ticket = tickets.records[releases[i]]
    if ticket and ticket[KEY] ~= '' then addKeyScopeIDs(ids, laneOf(ticket), ticket[KEY]) end
  end
  prefetch(scopes, ids, 1)
  for i = 1, #releases, RELEASE_WIDTH do
    release(unpack(releases, i, i + RELEASE_WIDTH - 1))
  end
end

local function applyOffers()
  local queueIDs, scopeIDs = {}, {}
  for i = 1, #offers, OFFER_WIDTH do
    local laneID, key = offers[i + 3], offers[i + 4]
    queueIDs[#queueIDs + 1] = queueID(laneID, key)
    addKeyScopeIDs(scopeIDs, openLane(laneID, demands[laneID]), key)
  end
  prefetch(tickets, offers, OFFER_WIDTH)
  prefetch(queues, queueIDs, 1)
  prefetch(scopes, scopeIDs, 1)
  for n, id in ipairs(queueIDs) do
    local name, members, revision, _, key, order, due, recheck, toTheBack = unpack(offers, (n - 1) * OFFER_WIDTH + 1, n * OFFER_WIDTH)
    local queue = queues.records[id]
    if revision > head.mark then offer(name, members, queue.lane, key, order, due, recheck, toTheBack, queue) end
  end
end

if limits and above(limits[1], head.revision) then setLimits(unpack(limits)) end
for i = 1, #receipts, 2 do
  markArrived(batchID(receipts[i], receipts[i + 1]))
end
for i = 1, #bounces, 2 do
  bounce(bounces[i], bounces[i + 1])
end
prefetch(tickets, starts, 4)
for i = 1, #starts, 4 do
  start(unpack(starts, i, i + 3))
end
local last = #releases - RELEASE_WIDTH + 1
local lastReleased = standby and last > 0 and get(tickets, releases[last])
applyReleases()
prefetch(tickets, drops, 2)
for i = 1, #drops, 2 do
  local ticket = get(tickets, drops[i])
  if ticket then drop(drops[i], ticket, drops[i + 1]) end
end
applyOffers()
if sweep and sweep[1] == head.epoch and sweep[2] <= head.mark then
  head.mark = max(head.mark, sweep[3])
end
if beat then heartbeat(demands, unpack(beat)) end
for i = 1, #extensions, 2 do
  extend(extensions[i], extensions[i + 1])
end
for i = 1, #removals do
  remove(removals[i])
end

promote()
ringTimers()
local expired = expire()
for _, session in ipairs(touchedSessions) do
  settleSession(session)
end
dispatch()
if lastReleased then grantStandbys(releases[last + 2], laneOf(lastReleased)) end
for _, draft in ipairs(drafts) do
  noteTickets(draft.batch, draft.names)
end
saveAll()

local soonest = isCutShort() and now or min(head.nextDue or math.huge, head.nextAlarm or math.huge, head.nextTimer or math.huge)
local wake = soonest == math.huge and 0 or max(soonest - now, 1)
local beating = beat and touchedSessions[beat[1]]

local answer = { head.epoch, head.steps, head.mark, beating and beating.issued or 0, wake, #expired }
for _, id in ipairs(expired) do
  answer[#answer + 1] = id
end
local n = #answer + 1
answer[n] = #drafts
for _, draft in ipairs(drafts) do
  answer[n + 1], answer[n + 2], answer[n + 3], answer[n + 4] = draft.batch.session, draft.worker, signedStamp(draft.batch), #draft.names
  n = n + 4
  for _, name in ipairs(draft.names) do
    local ticket = tickets.records[name]
    answer[n + 1], answer[n + 2], answer[n + 3] = name, ticket[findLease(ticket, draft.id) + 1], ticket[RECHECK] and 1 or 0
    n = n + 3
  end
end
return answer
