-- Runs a script without Pktgen: lua5.4 stand_in.lua SCRIPT
--
-- Each call must have a name and arguments that app/lpktgenlib.c of Pktgen 26.02 takes. A line
-- "frame PORT HEX" stands for a gratuitous ARP or a frame of a range's first round, and a line
-- "replay PORT" for the start of a pcap.

local function matching(pattern)
    return function(value)
        return type(value) == "string" and value:match(pattern)
    end
end

local function one_of(words)
    return function(value)
        return type(value) == "string" and (" " .. words .. " "):find(" " .. value .. " ", 1, true)
    end
end

local function integer(value)
    return math.type(value) == "integer"
end

local port, switch, bound = one_of("0 1"), one_of("on off"), one_of("start min max inc")
local mac = matching("^%x%x" .. (":%x%x"):rep(5) .. "$")
local ipv4, subnet = matching("^%d+%.%d+%.%d+%.%d+$"), matching("^%d+%.%d+%.%d+%.%d+/%d+$")

local function bytes(text, digits, base)
    local parts = {}
    for part in text:gmatch(digits) do
        parts[#parts + 1] = tonumber(part, base)
    end
    return string.char(table.unpack(parts))
end

local function mac_bytes(text)
    return bytes(text, "%x+", 16)
end

local function ipv4_bytes(text)
    return bytes(text, "%d+", 10):sub(1, 4)
end

-- What each port has been told, by the call's name and its second argument.
local told = { ["0"] = {}, ["1"] = {} }

local function emit(id, frame)
    print("frame " .. id .. " " .. ("%02x"):rep(#frame):format(frame:byte(1, -1)))
end

local function send_arp(id)
    local sender = mac_bytes(told[id].set_mac.src) .. ipv4_bytes(told[id].set_ipaddr.src)
    local request = (">I2I2I2BBI2"):pack(0x0806, 1, 0x0800, 6, 4, 1)
    emit(id, ("\xff"):rep(6) .. sender:sub(1, 6) .. request .. sender .. sender)
end

local function range_frame(range, destination)
    local length = range.pkt_size.start - 18
    local function header(checksum)
        local addresses = ipv4_bytes(range.src_ip.start) .. (">I4"):pack(destination)
        return (">I2I2I4BBI2"):pack(0x4500, length, 0, range.ttl.start, 17, checksum) .. addresses
    end
    local sum = 0
    for at = 1, 19, 2 do
        sum = sum + (">I2"):unpack(header(0), at)
    end
    local ethernet = mac_bytes(range.dst_mac.start) .. mac_bytes(range.src_mac.start) .. "\8\0"
    local udp = (">I2I2I2I2"):pack(range.src_port.start, range.dst_port.start, length - 20, 0)
    return ethernet .. header(-sum % 0xffff) .. udp .. ("\0"):rep(length - 28)
end

local function start(id)
    local range = told[id]
    if range.pcap and range.pcap.on then
        return print("replay " .. id)
    end
    assert(range.set_range.on and range.ip_proto.udp, "the port has no range of UDP")
    assert(range.src_port.inc == 0 and range.dst_port.inc == 0, "ports count up unless told not to")
    local function destination(which)
        return ((">I4"):unpack(ipv4_bytes(range.dst_ip[which])))
    end
    for address = destination("min"), destination("max"), destination("inc") do
        emit(id, range_frame(range, address))
    end
end

local function port_stats(id)
    return { [tonumber(id)] = { curr = { ipackets = 0, opackets = 0 } } }
end

local function library(signatures)
    local functions = {}
    for name, signature in pairs(signatures) do
        functions[name] = function(...)
            assert(select("#", ...) == #signature, name .. ": wrong number of arguments")
            for index, accepts in ipairs(signature) do
                assert(accepts((select(index, ...))), name .. ": bad argument " .. index)
            end
            local id, key, value = ...
            if key then
                told[id][name] = told[id][name] or {}
                told[id][name][key] = value or true
            end
            return signature.effect and signature.effect(id)
        end
    end
    return functions
end

pktgen = library({
    delay = { integer },
    pcap = { port, switch },
    portStats = { port, effect = port_stats },
    send_arp = { port, matching("^g"), effect = send_arp },
    set = { port, one_of("count size rate"), math.type },
    set_ipaddr = { port, one_of("src"), subnet },
    set_mac = { port, one_of("src dst"), mac },
    set_range = { port, switch },
    start = { port, effect = start },
    stop = { port },
})
pktgen.range = library({
    dst_ip = { port, bound, ipv4 },
    dst_mac = { port, bound, mac },
    dst_port = { port, bound, integer },
    ip_proto = { port, one_of("udp tcp") },
    pkt_size = { port, bound, integer },
    set_type = { port, one_of("ipv4") },
    src_ip = { port, bound, ipv4 },
    src_mac = { port, bound, mac },
    src_port = { port, bound, integer },
    ttl = { port, bound, integer },
})

dofile(arg[1])
