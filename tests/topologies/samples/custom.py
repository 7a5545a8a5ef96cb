from mininet.topo import Topo


class Square(Topo):
    def build(self, bw=10):
        a, b, c, d = (self.addSwitch(f"s{number}") for number in range(1, 5))
        self.addLink(a, b, bw=bw, delay="5ms")
        self.addLink(b, d, delay=250)
        self.addLink(d, c)
        self.addLink(c, a)
        self.addLink(c, self.addHost("h1"))


topos = {"square": Square}
