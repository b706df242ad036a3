-- Loads plait from Pktgen-DPDK, in one direction. The environment holds the settings, and the
-- addresses are those of ../configs. See docs/load-testing.md.

local ACCESS = { id = 0, mac = "02:00:00:00:01:02", address = "198.18.0.2/24" }
local CORE = { id = 1, mac = "02:00:00:00:02:02", address = "198.18.1.2/24" }
local PLAIT_ACCESS_MAC = "02:00:00:00:01:01"
local LOCAL_HOST = "10.128.0.0"
local FIRST_REMOTE_HOST = 10 << 24
local TENANT_PORT = 20000
-- Pktgen builds a range once, into a pool of this many buffers.
local MOST_FLOWS = 32768

-- The first choice is the default.
local function choice(name, ...)
    local choices = { ... }
    local value = os.getenv(name) or choices[1]
    for _, allowed in ipairs(choices) do
        if value == allowed then
            return value
        end
    end
    error(name .. " must be " .. table.concat(choices, " or "), 0)
end

local function number(name, default, least, most)
    local value = tonumber(os.getenv(name) or default)
    if not value or value < least or value > most then
        error(("%s must be a number from %s to %s"):format(name, least, most), 0)
    end
    return value
end

local function integer(name, ...)
    return math.tointeger(number(name, ...)) or error(name .. " must be a whole number", 0)
end

local encapsulates = choice("PLAIT_DIRECTION", "encap", "decap") == "encap"
-- Pktgen builds no packet inside a tunnel.
local packets = encapsulates and choice("PLAIT_PACKETS", "range", "pcap")
    or choice("PLAIT_PACKETS", "pcap")
local neighbors = choice("PLAIT_NEIGHBORS", "arp", "pcap")
local flows = integer("PLAIT_FLOWS", 1000, 1, MOST_FLOWS)
local size = integer("PLAIT_SIZE", 64, 64, 1518)
local rate = number("PLAIT_RATE", 10, 0.01, 100)
local seconds = integer("PLAIT_SECONDS", 30, 1, 86400)

local sender = encapsulates and ACCESS or CORE
local receiver = encapsulates and CORE or ACCESS
local tx, rx = tostring(sender.id), tostring(receiver.id)

local function dotted(address)
    return ("%d.%d.%d.%d"):format((">I4"):pack(address):byte(1, 4))
end

local function sweep(field, first, last, step)
    field(tx, "start", first)
    field(tx, "min", first)
    field(tx, "max", last)
    field(tx, "inc", step)
end

local function build_range()
    local range = pktgen.range
    range.set_type(tx, "ipv4")
    range.ip_proto(tx, "udp")
    range.src_mac(tx, "start", sender.mac)
    range.dst_mac(tx, "start", PLAIT_ACCESS_MAC)
    sweep(range.src_ip, LOCAL_HOST, LOCAL_HOST, "0.0.0.0")
    sweep(range.dst_ip, dotted(FIRST_REMOTE_HOST), dotted(FIRST_REMOTE_HOST + flows - 1), "0.0.0.1")
    sweep(range.src_port, TENANT_PORT, TENANT_PORT, 0)
    sweep(range.dst_port, TENANT_PORT, TENANT_PORT, 0)
    sweep(range.ttl, 64, 64, 0)
    sweep(range.pkt_size, size, size, 0)
    -- Pktgen derives the packet rate from this size, also for a range.
    pktgen.set(tx, "size", size)
    pktgen.set_range(tx, "on")
end

local function prepare_receiver()
    pktgen.set_mac(rx, "src", receiver.mac)
    pktgen.set_ipaddr(rx, "src", receiver.address)
    if neighbors == "pcap" then
        pktgen.pcap(rx, "on")
        pktgen.set(rx, "count", 8)
        pktgen.set(rx, "rate", 1)
    end
end

-- Keeps the receiver resolved in plait meanwhile. Pktgen has no neighbour discovery but by replay.
local function wait(duration)
    for _ = 1, duration do
        if neighbors == "pcap" then
            pktgen.start(rx)
        else
            pktgen.send_arp(rx, "gratuitous")
        end
        pktgen.delay(1000)
    end
end

local function counts()
    return pktgen.portStats(tx)[sender.id].curr.opackets,
        pktgen.portStats(rx)[receiver.id].curr.ipackets
end

prepare_receiver()
if packets == "range" then
    build_range()
else
    pktgen.pcap(tx, "on")
end
pktgen.set(tx, "count", 0)
pktgen.set(tx, "rate", rate)

wait(2)
local sent_before, received_before = counts()
pktgen.start(tx)
wait(seconds)
pktgen.stop(tx)
wait(2)
local sent, received = counts()
print(("sent %d, received %d"):format(sent - sent_before, received - received_before))
