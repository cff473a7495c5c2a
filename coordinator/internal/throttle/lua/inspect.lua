-- Lists leases.
--
-- Keys     those of store.lua
-- Request  a list of tickets, or the id of a session
-- Answer   for each ticket, or once for the session: a count of leases, and for each:
--          session, worker, ticket, signed stamp, members, arrived

if not trusted(0) then return {} end
local answer = { head.epoch, head.steps }

local function describe(id, name, members)
  local batch, n = get(state, id), #answer
  answer[n + 1], answer[n + 2], answer[n + 3] = batch.session, get(state, SESSION .. batch.session).worker, name
  answer[n + 4], answer[n + 5], answer[n + 6] = signedStamp(batch), members, batch.arrived and 1 or 0
end

local request = unpackAll(ARGV[4])
if type(request) == 'string' then
  answer[3] = 0
  for _, id in ipairs(batchesOf(request)) do
    local leases = leasesOf(id)
    for _, name in ipairs(leases) do
      answer[3] = answer[3] + 1
      describe(id, name, leases[name])
    end
  end
  return answer
end

prefetch(tickets, request, 1)
for _, name in ipairs(request) do
  local ticket = get(tickets, name) or {}
  answer[#answer + 1] = max(#ticket - LEASES + 1, 0) / 2
  for i = LEASES, #ticket, 2 do
    describe(ticket[i], name, ticket[i + 1])
  end
end
return answer
