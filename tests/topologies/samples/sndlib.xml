<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="Köln"><coordinates><x>6.96</x><y>50.94</y></coordinates></node>
   <node id="Liège"><coordinates><x>5.57</x><y>50.63</y></coordinates></node>
   <node id="Zürich"><coordinates><x>8.54</x><y>47.37</y></coordinates></node>
   <node id="LeHavre"><coordinates><x>0.11</x><y>49.49</y></coordinates></node>
   <node id="Chur"/>
  </nodes>
  <links>
   <link id="L1">
    <source>Köln</source><target>Liège</target><routingCost>2.5</routingCost>
    <preInstalledModule><capacity>40.0</capacity><cost>0.0</cost></preInstalledModule>
    <additionalModules><addModule><capacity>160.0</capacity><cost>900.0</cost></addModule></additionalModules>
   </link>
   <link id="L2"><source>Liège</source><target>LeHavre</target></link>
   <link id="L3"><source>LeHavre</source><target>Zürich</target></link>
   <link id="L4"><source>Zürich</source><target>Köln</target></link>
   <link id="L5"><source>Zürich</source><target>Chur</target></link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>Köln</source><target>Chur</target><demandValue> 1200.0 </demandValue></demand>
  <demand id="D2"><source>Köln</source><target>Liège</target><demandValue> 34.5 </demandValue></demand>
  <demand id="D3"><source>Zürich</source><target>Köln</target><demandValue> 7.0 </demandValue></demand>
  <demand id="D4"><source>Chur</source><target>Köln</target><demandValue>0</demandValue></demand>
 </demands>
</network>
