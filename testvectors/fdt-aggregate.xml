<FDT-Instance xmlns="urn:dvb:ipdc:cdp:flute:fdt:2005" xmlns:e="urn:dvb:ipdc:notif:FDTText:2008" Expires="3998992400">
  <File TOI="1" Content-Location="bundle" Content-Length="900" Content-Type="application/vnd.dvb.notif-container+xml">
    <e:NotificationAggregateDescription NotificationType="4660">
      <e:FilterElementList>AQAHAQAIx=</e:FilterElementList>
      <e:NotificationMessageDescription MessageID="1" Version="9"/>
      <e:NotificationMessageDescription MessageID="2" Version="0" Action="1">
        <e:TimingInformation remove_time="5000"/>
      </e:NotificationMessageDescription>
      <e:NICDescription NotificationType="4660"/>
    </e:NotificationAggregateDescription>
  </File>
</FDT-Instance>
